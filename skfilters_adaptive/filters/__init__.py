"""The filters, one family a file. Import them from `skfilters_adaptive`."""
