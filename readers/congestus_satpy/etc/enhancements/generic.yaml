# Each matches by name, and so applies to nothing of satpy's own.
enhancements:
  congestus_phase_rgb:
    name: phase_rgb
    operations: &as_it_is
      - name: stretch
        method: &stretch !!python/name:satpy.enhancements.contrast.stretch
        kwargs: {stretch: crude, min_stretch: [0, 0, 0], max_stretch: [1, 1, 1]}
  congestus_microphysics_rgb:
    name: microphysics_rgb
    operations: *as_it_is

  congestus_cloud_mask:
    name: congestus_cloud_mask
    operations:
      - name: palettize
        method: &palettize !!python/name:satpy.enhancements.colormap.palettize
        kwargs:
          palettes:
            - values: [0, 1]
              colors: [[40, 70, 110], [255, 255, 255]]
  congestus_cloud_top_phase:
    name: congestus_cloud_top_phase
    operations:
      - name: palettize
        method: *palettize
        kwargs:
          palettes:
            - values: [0, 1, 2, 3, 4, 5]
              colors: [[60, 60, 60], [0, 114, 178], [213, 94, 0], [240, 228, 66], [190, 230, 250], [150, 150, 150]]
  congestus_retrieval_phase:
    name: congestus_retrieval_phase
    operations:
      - name: palettize
        method: *palettize
        kwargs:
          palettes:
            - values: [0, 1, 3, 4]
              colors: [[60, 60, 60], [0, 114, 178], [240, 228, 66], [190, 230, 250]]
  congestus_cluster_id:
    name: congestus_cluster_id
    operations:
      - name: cycle_colors
        method: !!python/name:congestus_satpy.enhancements.cycle_colors
        kwargs:
          colors: [[40, 40, 40], [230, 159, 0], [86, 180, 233], [0, 158, 115], [240, 228, 66],
                   [0, 114, 178], [213, 94, 0], [204, 121, 167]]

  congestus_cloud_effective_radius:
    name: congestus_cloud_effective_radius
    operations:
      - name: colorize
        method: &colorize !!python/name:satpy.enhancements.colormap.colorize
        kwargs:
          palettes:
            - {colors: spectral, min_value: 4, max_value: 44, reverse: true}
  congestus_cloud_effective_radius_uncertainty:
    name: congestus_cloud_effective_radius_uncertainty
    operations:
      - name: colorize
        method: *colorize
        kwargs:
          palettes:
            - {colors: ylorrd, min_value: 0, max_value: 10}
  congestus_cloud_optical_thickness:
    name: congestus_cloud_optical_thickness
    operations:
      - name: colorize
        method: *colorize
        kwargs:
          palettes:
            - {colors: ylgnbu, min_value: 0, max_value: 100}
  congestus_cloud_optical_thickness_uncertainty:
    name: congestus_cloud_optical_thickness_uncertainty
    operations:
      - name: colorize
        method: *colorize
        kwargs:
          palettes:
            - {colors: ylorrd, min_value: 0, max_value: 20}
  congestus_cloud_water_path:
    name: congestus_cloud_water_path
    operations:
      - name: colorize
        method: *colorize
        kwargs:
          palettes:
            - {colors: ylgnbu, min_value: 0, max_value: 1500}
  congestus_cloud_top_temperature:
    name: congestus_cloud_top_temperature
    operations:
      - name: colorize
        method: *colorize
        kwargs:
          palettes:
            - {colors: spectral, min_value: 190, max_value: 300, reverse: true}
  congestus_cloud_top_height:
    name: congestus_cloud_top_height
    operations:
      - name: colorize
        method: *colorize
        kwargs:
          palettes:
            - {colors: ylgnbu, min_value: 0, max_value: 18000}

  # Our reader's reflectances are not normalised, so they lack the standard name by which satpy
  # finds its usual stretch for them.
  congestus_agri_C01: &reflectance
    name: C01
    reader: congestus_agri_l1
    units: "%"
    operations:
      - name: stretch
        method: *stretch
        kwargs: {stretch: crude, min_stretch: 0.0, max_stretch: 100.0}
      - name: gamma
        method: !!python/name:satpy.enhancements.contrast.gamma
        kwargs: {gamma: 1.5}
  congestus_agri_C02: {<<: *reflectance, name: C02}
  congestus_agri_C03: {<<: *reflectance, name: C03}
  congestus_agri_C04: {<<: *reflectance, name: C04}
  congestus_agri_C05: {<<: *reflectance, name: C05}
  congestus_agri_C06: {<<: *reflectance, name: C06}
