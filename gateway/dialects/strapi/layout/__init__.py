"""Where Strapi's replies hold their documents."""
