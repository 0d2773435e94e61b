"""AGRI files made from known clouds, for tests and demonstrations. All are marked as simulated."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
