"""The AGRI Level 1 format, behind both `congestus.open_agri` and the satpy reader.

This imports congestus, so the plugin's entry points import it only on use.
"""
