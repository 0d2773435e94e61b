# satpy merges this into its own file, so a name that it already has would be replaced for everybody.
sensor_name: visir/abi

composites:
  # All products take the same inputs, so that those loaded together share their tasks.
  congestus_cloud_mask: &product
    compositor: &compositor !!python/name:congestus_satpy.compositors.ProductCompositor
    step: mask
    prerequisites:
      - &window {name: C13, calibration: brightness_temperature, modifiers: []}
    optional_prerequisites:
      - &blue {name: C01, calibration: reflectance, modifiers: []}
      - &red {name: C02, calibration: reflectance, modifiers: []}
      - {name: C03, calibration: reflectance, modifiers: []}
      - {name: C04, calibration: reflectance, modifiers: []}
      - &near {name: C05, calibration: reflectance, modifiers: []}
      - &far {name: C06, calibration: reflectance, modifiers: []}
      - &middle {name: C07, calibration: brightness_temperature, modifiers: []}
      - {name: C11, calibration: brightness_temperature, modifiers: []}
      - {name: C15, calibration: brightness_temperature, modifiers: []}
      - {name: C16, calibration: brightness_temperature, modifiers: []}
      - {name: C08, calibration: brightness_temperature, modifiers: []}
      - {name: C10, calibration: brightness_temperature, modifiers: []}
      - &sun_zenith solar_zenith_angle
      - &sun_azimuth solar_azimuth_angle
      - &view_zenith satellite_zenith_angle
      - &view_azimuth satellite_azimuth_angle
  congestus_cloud_top_phase: {<<: *product, step: classify_phase}
  congestus_cloud_top_temperature: {<<: *product, step: top}
  congestus_cloud_top_height: {<<: *product, step: top}
  congestus_cluster_id: {<<: *product, step: segment}
  congestus_cloud_effective_radius: &retrieval
    <<: *product
    step: retrieve_re
    prerequisites: [*window, *red, *near]
  congestus_cloud_effective_radius_uncertainty: *retrieval
  congestus_cloud_optical_thickness: *retrieval
  congestus_cloud_optical_thickness_uncertainty: *retrieval
  congestus_cloud_water_path: *retrieval
  congestus_retrieval_phase: *retrieval
  congestus_retrieval_status: *retrieval

  phase_rgb:
    compositor: *compositor
    step: phase_rgb
    prerequisites: [*near, *far, *blue]
    optional_prerequisites: [*sun_zenith]

  microphysics_rgb:
    compositor: *compositor
    step: microphysics_rgb
    prerequisites: [*red, *middle, *window]
    optional_prerequisites: [*sun_zenith, *sun_azimuth, *view_zenith, *view_azimuth]
