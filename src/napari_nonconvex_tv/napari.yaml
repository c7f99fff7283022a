name: napari-nonconvex-tv
display_name: Nonconvex TV
contributions:
  commands:
    - id: napari-nonconvex-tv.open_kspace
      python_name: napari_nonconvex_tv.gui.open_kspace:OpenKSpace
      title: Open k-space
    - id: napari-nonconvex-tv.sampling_mask
      python_name: napari_nonconvex_tv.gui.sampling_mask:SamplingMask
      title: Sampling mask
    - id: napari-nonconvex-tv.simulate_kspace
      python_name: napari_nonconvex_tv.gui.simulate_kspace:SimulateKSpace
      title: Simulate k-space
    - id: napari-nonconvex-tv.read_kspace
      python_name: napari_nonconvex_tv.gui.kspace_files:get_reader
      title: Read raw MRI data
    - id: napari-nonconvex-tv.write_complex
      python_name: napari_nonconvex_tv.gui.kspace_files:write_complex
      title: Save k-space or a complex image
    - id: napari-nonconvex-tv.write_masked_kspace
      python_name: napari_nonconvex_tv.gui.kspace_files:write_masked_kspace
      title: Save k-space with its mask
    - id: napari-nonconvex-tv.write_nifti
      python_name: napari_nonconvex_tv.gui.kspace_files:write_nifti
      title: Save as NIfTI
    - id: napari-nonconvex-tv.make_psf
      python_name: napari_nonconvex_tv.gui.psf_widget:PSFWidget
      title: Make a PSF
    - id: napari-nonconvex-tv.degrade
      python_name: napari_nonconvex_tv.gui.degrade_widget:DegradeWidget
      title: Degrade
  widgets:
    - command: napari-nonconvex-tv.open_kspace
      display_name: Open k-space
    - command: napari-nonconvex-tv.sampling_mask
      display_name: Sampling mask
    - command: napari-nonconvex-tv.simulate_kspace
      display_name: Simulate k-space
    - command: napari-nonconvex-tv.make_psf
      display_name: Make a PSF
    - command: napari-nonconvex-tv.degrade
      display_name: Degrade
  readers:
    - command: napari-nonconvex-tv.read_kspace
      filename_patterns: ["*.cfl", "*.h5", "*.mrd", "*.mat", "*.dat"]
      accepts_directories: false
  writers:
    - command: napari-nonconvex-tv.write_complex
      display_name: k-space or complex image
      layer_types: [image]
      filename_extensions: [.npz, .cfl]
    - command: napari-nonconvex-tv.write_masked_kspace
      display_name: k-space with mask
      layer_types: [image, labels]
      filename_extensions: [.npz, .cfl]
    - command: napari-nonconvex-tv.write_nifti
      display_name: NIfTI
      layer_types: [image]
      filename_extensions: [.nii, .nii.gz]
  menus:
    napari/file/io_utilities:
      - command: napari-nonconvex-tv.open_kspace
