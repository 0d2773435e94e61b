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
      - name: paint
        method: &paint !!python/name:congestus_satpy.enhancements.paint
        kwargs:
          colors: {0: [40, 70, 110], 1: [255, 255, 255]}
  congestus_cloud_top_phase:
    name: congestus_cloud_top_phase
    operations: &phases
      - name: paint
        method: *paint
        kwargs:
          colors:
            0: [60, 60, 60]  # clear
            1: [0, 114, 178]  # liquid
            2: [213, 94, 0]  # supercooled
            3: [240, 228, 66]  # mixed
            4: [190, 230, 250]  # ice
            5: [150, 150, 150]  # unknown
  congestus_retrieval_phase:
    name: congestus_retrieval_phase
    operations: *phases
  congestus_cluster_id:
    name: congestus_cluster_id
    operations:
      - name: paint
        method: *paint
        kwargs:
          cycle: true
          colors: {0: [40, 40, 40], 1: [230, 159, 0], 2: [86, 180, 233], 3: [0, 158, 115],
                   4: [240, 228, 66], 5: [0, 114, 178], 6: [213, 94, 0], 7: [204, 121, 167]}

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
