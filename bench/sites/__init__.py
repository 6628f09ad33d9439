"""A site is a module that seeds a real server, a routes file of the same name, and a part of by_hand.lua.

A new case on a site is one more `Case` in its module.
"""

from bench.sites import drf, payload, pocketbase, rich_text, strapi, wordpress

SITES = [payload.SITE, rich_text.SITE, pocketbase.SITE, strapi.SITE, wordpress.SITE, drf.SITE]
