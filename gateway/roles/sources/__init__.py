"""Roles that the CMS keeps, and how assignments become a caller."""
