reader:
  name: congestus_agri_l1
  short_name: AGRI L1 (congestus)
  long_name: FY-4A and FY-4B AGRI Level 1, read by congestus
  description: AGRI Level 1 FDI and GEO files of either satellite, on one grid, with angles
  status: Nominal
  supports_fsspec: true
  sensors: [agri]
  reader: !!python/name:congestus_satpy.reader.AgriReader
  group_keys: [start_time, platform_id, observation_type]

# There is no list of datasets: it depends on the satellite, so the reader makes it from the files.
file_types:
  congestus_agri_l1:
    file_patterns:
      - '{prefix}{platform_id:4s}-_AGRI--_N_{observation_type:4s}_{longitude:5s}_L1-_FDI-_MULT_{projection:3s}_{start_time:%Y%m%d%H%M%S}_{end_time:%Y%m%d%H%M%S}_{resolution:4d}M_{version}.HDF'
      - '{prefix}{platform_id:4s}-_AGRI--_N_{observation_type:4s}_{longitude:5s}_L1-_FDI-_MULT_{projection:3s}_{start_time:%Y%m%d%H%M%S}_{end_time:%Y%m%d%H%M%S}_{resolution:4d}M_{version}.hdf'
      - '{prefix}{platform_id:4s}-_AGRI--_N_{observation_type:4s}_{longitude:5s}_L1-_GEO-_MULT_{projection:3s}_{start_time:%Y%m%d%H%M%S}_{end_time:%Y%m%d%H%M%S}_{resolution:4d}M_{version}.HDF'
      - '{prefix}{platform_id:4s}-_AGRI--_N_{observation_type:4s}_{longitude:5s}_L1-_GEO-_MULT_{projection:3s}_{start_time:%Y%m%d%H%M%S}_{end_time:%Y%m%d%H%M%S}_{resolution:4d}M_{version}.hdf'
