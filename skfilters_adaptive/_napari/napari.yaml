name: skfilters-adaptive
display_name: Adaptive filters
categories: [Image Processing]
contributions:
  commands:
    - id: skfilters-adaptive.widget
      title: Filter a layer lazily
      python_name: skfilters_adaptive._napari.widget:FilterWidget
  widgets:
    - command: skfilters-adaptive.widget
      display_name: Filter a layer
