"""Opens the data that we compare with: MODIS, CALIOP, aircraft and official AGRI products."""
