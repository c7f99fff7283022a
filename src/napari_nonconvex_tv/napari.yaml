name: napari-nonconvex-tv
display_name: Nonconvex TV
contributions:
  commands: []
