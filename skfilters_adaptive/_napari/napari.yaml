name: skfilters-adaptive
display_name: Adaptive filters
categories: [Image Processing]
contributions:
  commands:
    - id: skfilters-adaptive.widget
      title: Filter a layer lazily
      python_name: skfilters_adaptive._napari.widget:FilterWidget
    - id: skfilters-adaptive.reader
      title: Open an image lazily
      python_name: skfilters_adaptive._napari.reader:find_reader
  readers:
    # napari picks readers by these alone, and a script fails on a file that two readers claim.
    - command: skfilters-adaptive.reader
      filename_patterns: [
        "*.tif", "*.tiff", "*.tf2", "*.tf8", "*.btf", "*.companion.ome",
        "*.svs", "*.ndpi", "*.scn", "*.qptiff", "*.bif", "*.avs", "*.lsm", "*.stk",
        "*.zarr", "*.zarr.zip", "*.ozx",
        "*.czi", "*.nd2", "*.lif", "*.lof",
        "*.mrc", "*.mrcs", "*.map", "*.ccp4", "*.rec", "*.st", "*.ali",
        "*.mrc.gz", "*.map.gz", "*.mrc.bz2", "*.map.bz2",
        "*.h5", "*.hdf5", "*.hdf", "*.he5", "*.nc", "*.nxs", "*.ims", "*.emd",
        "*.dcm", "*.dicom", "*.ima", "*.dcm.gz",
        "*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz",
        "*.png", "*.jpg", "*.jpeg", "*.bmp", "*.npy",
        # DICOM files often have no ending, and a name such as IM1, IM0001 or a UID.
        "[!.][!.][0-9]", "[!.][!.][!.][0-9]", "*[!.][!.][!.][!.][0-9]",
      ]
      accepts_directories: true
  widgets:
    - command: skfilters-adaptive.widget
      display_name: Filter a layer
