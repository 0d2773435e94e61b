# Written by congestus_satpy.recipes. Do not edit it by hand.
sensor_name: visir/abi
composites:
  congestus_cloud_mask:
    compositor: &id002 !!python/name:congestus_satpy.compositors.ProductCompositor ''
    step: mask
    prerequisites:
    - &id003
      name: C13
      calibration: brightness_temperature
      modifiers: []
    optional_prerequisites: &id004
    - &id012
      name: C01
      calibration: &id001 [reflectance, unnormalized_reflectance]
      modifiers: []
    - &id013
      name: C02
      calibration: *id001
      modifiers: []
    - name: C03
      calibration: *id001
      modifiers: []
    - name: C04
      calibration: *id001
      modifiers: []
    - &id007
      name: C05
      calibration: *id001
      modifiers: []
    - &id011
      name: C06
      calibration: *id001
      modifiers: []
    - &id014
      name: C07
      calibration: brightness_temperature
      modifiers: []
    - name: C08
      calibration: brightness_temperature
      modifiers: []
    - name: C09
      calibration: brightness_temperature
      modifiers: []
    - name: C10
      calibration: brightness_temperature
      modifiers: []
    - name: C11
      calibration: brightness_temperature
      modifiers: []
    - name: C15
      calibration: brightness_temperature
      modifiers: []
    - name: C16
      calibration: brightness_temperature
      modifiers: []
    - solar_zenith_angle
    - solar_azimuth_angle
    - satellite_zenith_angle
    - satellite_azimuth_angle
    - subpixel_deviation
    - subpixel_minimum
  congestus_cloud_layering: &id005
    compositor: *id002
    step: retrieve_ir
    prerequisites:
    - *id003
    optional_prerequisites: *id004
  congestus_cloud_emissivity: *id005
  congestus_infrared_optical_thickness: *id005
  congestus_skin_temperature: *id005
  congestus_cloud_top_phase: &id006
    compositor: *id002
    step: classify_phase
    prerequisites:
    - *id003
    optional_prerequisites: *id004
  congestus_lower_cloud_phase: *id006
  congestus_cloud_effective_radius: &id008
    compositor: *id002
    step: retrieve_re
    prerequisites:
    - *id003
    - *id007
    optional_prerequisites: *id004
  congestus_cloud_optical_thickness: *id008
  congestus_cloud_water_path: *id008
  congestus_cloud_effective_radius_uncertainty: *id008
  congestus_cloud_optical_thickness_uncertainty: *id008
  congestus_subpixel_cloud_fraction: *id008
  congestus_retrieval_phase: *id008
  congestus_retrieval_status: *id008
  congestus_cloud_top_temperature: &id009
    compositor: *id002
    step: top
    prerequisites:
    - *id003
    optional_prerequisites: *id004
  congestus_cloud_top_height: *id009
  congestus_cloud_drop_number:
    compositor: *id002
    step: drop_number
    prerequisites:
    - *id003
    - *id007
    optional_prerequisites: *id004
  congestus_icing_class: &id010
    compositor: *id002
    step: icing
    prerequisites:
    - *id003
    optional_prerequisites: *id004
  congestus_icing_top_height: *id010
  congestus_icing_base_height: *id010
  congestus_supercooled_water_path: *id010
  congestus_cluster_id:
    compositor: *id002
    step: segment
    prerequisites:
    - *id003
    optional_prerequisites: *id004
  phase_rgb:
    compositor: *id002
    step: phase_rgb
    prerequisites:
    - *id007
    - *id011
    - *id012
    optional_prerequisites: [solar_zenith_angle]
  microphysics_rgb:
    compositor: *id002
    step: microphysics_rgb
    prerequisites:
    - *id013
    - *id014
    - *id003
    optional_prerequisites: [solar_zenith_angle, solar_azimuth_angle, satellite_zenith_angle, satellite_azimuth_angle]
