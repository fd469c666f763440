"""See what a filter does to a part of an image, without filtering the rest."""
