"""Strapi's filters, the gateway's own look-ups, and the proof that filters are obeyed."""
