"""From a client's request to an operation, and from a plan to Strapi's request."""
