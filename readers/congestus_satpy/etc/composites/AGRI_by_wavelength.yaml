# satpy's recipes of these names ask for FY-4A's channel names, which on FY-4B are other bands.
# Only Scenes of the reader congestus_agri_l1 see this file.
sensor_name: AGRI_by_wavelength

composites:
  cloud_phase_distinction:
    compositor: &rgb !!python/name:satpy.composites.core.GenericCompositor
    standard_name: cloud_phase_distinction
    prerequisites:
      - 10.8
      - {name: C02, modifiers: [sunz_corrected, rayleigh_corrected]}
      - {name: C05, modifiers: [sunz_corrected]}

  cloud_phase_distinction_raw:
    compositor: *rgb
    standard_name: cloud_phase_distinction
    prerequisites: [10.8, C02, C05]

  snow_fog:
    compositor: *rgb
    standard_name: snow
    prerequisites:
      - {name: C03, modifiers: [sunz_corrected]}
      - {name: C05, modifiers: [sunz_corrected]}
      - compositor: &difference !!python/name:satpy.composites.arithmetic.DifferenceCompositor
        prerequisites: [C07, 10.8]

  day_microphysics_eum:
    compositor: *rgb
    standard_name: day_microphysics
    prerequisites:
      - {name: C03, modifiers: [sunz_corrected]}
      - {name: C07, modifiers: [nir_reflectance]}
      - 10.8

  day_microphysics_agri:
    compositor: *rgb
    standard_name: day_microphysics_ahi
    prerequisites: [C03, C06, 10.8]

  day_severe_storms:
    compositor: *rgb
    standard_name: day_severe_storms
    prerequisites:
      - {compositor: *difference, prerequisites: [6.25, 7.3]}
      - {compositor: *difference, prerequisites: [C07, 10.8]}
      - {compositor: *difference, prerequisites: [C05, C02]}
