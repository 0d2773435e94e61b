from .agri_file import write_agri as write_agri
