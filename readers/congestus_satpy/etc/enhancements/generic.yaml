# Written by congestus_satpy.recipes. Do not edit it by hand.
enhancements:
  congestus_phase_rgb:
    name: phase_rgb
    operations:
    - &id001
      name: stretch
      method: &id026 !!python/name:satpy.enhancements.contrast.stretch ''
      kwargs:
        stretch: crude
        min_stretch: [0, 0, 0]
        max_stretch: [1, 1, 1]
  congestus_microphysics_rgb:
    name: microphysics_rgb
    operations:
    - *id001
  congestus_cloud_mask:
    name: congestus_cloud_mask
    operations: &id002
    - name: paint
      method: &id003 !!python/name:congestus_satpy.enhancements.paint ''
      kwargs:
        colors:
          0: [51, 71, 91]
          1: [242, 242, 242]
        cycle: false
  congestus_scene_cloud_mask:
    name: cloud_mask
    reader: congestus
    operations: *id002
  congestus_cloud_layering:
    name: congestus_cloud_layering
    operations: &id004
    - name: paint
      method: *id003
      kwargs:
        colors:
          0: [244, 241, 234]
          1: [91, 140, 133]
          2: [224, 122, 31]
          3: [154, 154, 154]
        cycle: false
  congestus_scene_cloud_layering:
    name: cloud_layering
    reader: congestus
    operations: *id004
  congestus_cloud_emissivity:
    name: congestus_cloud_emissivity
    operations: &id005
    - name: shade
      method: &id006 !!python/name:congestus_satpy.enhancements.shade ''
      kwargs:
        colours: Blues
        limits: [0, 1]
        logarithm: false
  congestus_scene_cloud_emissivity:
    name: cloud_emissivity
    reader: congestus
    operations: *id005
  congestus_infrared_optical_thickness:
    name: congestus_infrared_optical_thickness
    operations: &id007
    - name: shade
      method: *id006
      kwargs:
        colours: viridis
        limits: [0, 4]
        logarithm: false
  congestus_scene_infrared_optical_thickness:
    name: infrared_optical_thickness
    reader: congestus
    operations: *id007
  congestus_skin_temperature:
    name: congestus_skin_temperature
    operations: &id008
    - name: shade
      method: *id006
      kwargs:
        colours: Spectral_r
        limits: [250, 330]
        logarithm: false
  congestus_scene_skin_temperature:
    name: skin_temperature
    reader: congestus
    operations: *id008
  congestus_cloud_top_phase:
    name: congestus_cloud_top_phase
    operations: &id009
    - name: paint
      method: *id003
      kwargs:
        colors:
          0: [244, 241, 234]
          1: [233, 196, 106]
          2: [209, 73, 91]
          3: [123, 94, 167]
          4: [127, 185, 221]
          5: [154, 154, 154]
        cycle: false
  congestus_scene_cloud_top_phase:
    name: cloud_top_phase
    reader: congestus
    operations: *id009
  congestus_lower_cloud_phase:
    name: congestus_lower_cloud_phase
    operations: &id010
    - name: paint
      method: *id003
      kwargs:
        colors:
          0: [244, 241, 234]
          1: [233, 196, 106]
          2: [209, 73, 91]
          3: [123, 94, 167]
          4: [127, 185, 221]
          5: [154, 154, 154]
        cycle: false
  congestus_scene_lower_cloud_phase:
    name: lower_cloud_phase
    reader: congestus
    operations: *id010
  congestus_cloud_effective_radius:
    name: congestus_cloud_effective_radius
    operations: &id011
    - name: shade
      method: *id006
      kwargs:
        colours: turbo
        limits: [4.0, 44.0]
        logarithm: false
  congestus_scene_cloud_effective_radius:
    name: cloud_effective_radius
    reader: congestus
    operations: *id011
  congestus_cloud_optical_thickness:
    name: congestus_cloud_optical_thickness
    operations: &id012
    - name: shade
      method: *id006
      kwargs:
        colours: viridis
        limits: [1.0, 100.0]
        logarithm: true
  congestus_scene_cloud_optical_thickness:
    name: cloud_optical_thickness
    reader: congestus
    operations: *id012
  congestus_cloud_water_path:
    name: congestus_cloud_water_path
    operations: &id013
    - name: shade
      method: *id006
      kwargs:
        colours: YlGnBu
        limits: [0, 1500]
        logarithm: false
  congestus_scene_cloud_water_path:
    name: cloud_water_path
    reader: congestus
    operations: *id013
  congestus_cloud_effective_radius_uncertainty:
    name: congestus_cloud_effective_radius_uncertainty
    operations: &id014
    - name: shade
      method: *id006
      kwargs:
        colours: YlOrRd
        limits: [0, 10]
        logarithm: false
  congestus_scene_cloud_effective_radius_uncertainty:
    name: cloud_effective_radius_uncertainty
    reader: congestus
    operations: *id014
  congestus_cloud_optical_thickness_uncertainty:
    name: congestus_cloud_optical_thickness_uncertainty
    operations: &id015
    - name: shade
      method: *id006
      kwargs:
        colours: YlOrRd
        limits: [0, 20]
        logarithm: false
  congestus_scene_cloud_optical_thickness_uncertainty:
    name: cloud_optical_thickness_uncertainty
    reader: congestus
    operations: *id015
  congestus_subpixel_cloud_fraction:
    name: congestus_subpixel_cloud_fraction
    operations: &id016
    - name: shade
      method: *id006
      kwargs:
        colours: Blues_r
        limits: [0, 1]
        logarithm: false
  congestus_scene_subpixel_cloud_fraction:
    name: subpixel_cloud_fraction
    reader: congestus
    operations: *id016
  congestus_retrieval_phase:
    name: congestus_retrieval_phase
    operations: &id017
    - name: paint
      method: *id003
      kwargs:
        colors:
          0: [244, 241, 234]
          1: [233, 196, 106]
          2: [209, 73, 91]
          3: [123, 94, 167]
          4: [127, 185, 221]
          5: [154, 154, 154]
        cycle: false
  congestus_scene_retrieval_phase:
    name: retrieval_phase
    reader: congestus
    operations: *id017
  congestus_cloud_top_temperature:
    name: congestus_cloud_top_temperature
    operations: &id018
    - name: shade
      method: *id006
      kwargs:
        colours: Spectral_r
        limits: [190, 300]
        logarithm: false
  congestus_scene_cloud_top_temperature:
    name: cloud_top_temperature
    reader: congestus
    operations: *id018
  congestus_cloud_top_height:
    name: congestus_cloud_top_height
    operations: &id019
    - name: shade
      method: *id006
      kwargs:
        colours: viridis
        limits: [0, 18000]
        logarithm: false
  congestus_scene_cloud_top_height:
    name: cloud_top_height
    reader: congestus
    operations: *id019
  congestus_cloud_drop_number:
    name: congestus_cloud_drop_number
    operations: &id020
    - name: shade
      method: *id006
      kwargs:
        colours: magma
        limits: [10.0, 1000.0]
        logarithm: true
  congestus_scene_cloud_drop_number:
    name: cloud_drop_number
    reader: congestus
    operations: *id020
  congestus_icing_class:
    name: congestus_icing_class
    operations: &id021
    - name: paint
      method: *id003
      kwargs:
        colors:
          0: [244, 241, 234]
          1: [198, 226, 245]
          2: [111, 177, 224]
          3: [33, 102, 172]
          4: [215, 48, 31]
          5: [245, 185, 66]
          6: [119, 119, 127]
        cycle: false
  congestus_scene_icing_class:
    name: icing_class
    reader: congestus
    operations: *id021
  congestus_icing_top_height:
    name: congestus_icing_top_height
    operations: &id022
    - name: shade
      method: *id006
      kwargs:
        colours: viridis
        limits: [0, 10000]
        logarithm: false
  congestus_scene_icing_top_height:
    name: icing_top_height
    reader: congestus
    operations: *id022
  congestus_icing_base_height:
    name: congestus_icing_base_height
    operations: &id023
    - name: shade
      method: *id006
      kwargs:
        colours: viridis
        limits: [0, 10000]
        logarithm: false
  congestus_scene_icing_base_height:
    name: icing_base_height
    reader: congestus
    operations: *id023
  congestus_supercooled_water_path:
    name: congestus_supercooled_water_path
    operations: &id024
    - name: shade
      method: *id006
      kwargs:
        colours: YlGnBu
        limits: [0, 1000]
        logarithm: false
  congestus_scene_supercooled_water_path:
    name: supercooled_water_path
    reader: congestus
    operations: *id024
  congestus_cluster_id:
    name: congestus_cluster_id
    operations: &id025
    - name: paint
      method: *id003
      kwargs:
        colors:
          0: [40, 40, 40]
          1: [230, 159, 0]
          2: [86, 180, 233]
          3: [0, 158, 115]
          4: [240, 228, 66]
          5: [0, 114, 178]
          6: [213, 94, 0]
          7: [204, 121, 167]
        cycle: true
  congestus_scene_cluster_id:
    name: cluster_id
    reader: congestus
    operations: *id025
  congestus_agri_C01:
    name: C01
    reader: congestus_agri_l1
    units: '%'
    operations: &id027
    - name: stretch
      method: *id026
      kwargs: {stretch: crude, min_stretch: 0.0, max_stretch: 100.0}
    - name: gamma
      method: !!python/name:satpy.enhancements.contrast.gamma ''
      kwargs: {gamma: 1.5}
  congestus_agri_C02:
    name: C02
    reader: congestus_agri_l1
    units: '%'
    operations: *id027
  congestus_agri_C03:
    name: C03
    reader: congestus_agri_l1
    units: '%'
    operations: *id027
  congestus_agri_C04:
    name: C04
    reader: congestus_agri_l1
    units: '%'
    operations: *id027
  congestus_agri_C05:
    name: C05
    reader: congestus_agri_l1
    units: '%'
    operations: *id027
  congestus_agri_C06:
    name: C06
    reader: congestus_agri_l1
    units: '%'
    operations: *id027
