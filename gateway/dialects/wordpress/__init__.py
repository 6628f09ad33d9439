from gateway.dialects.wordpress.dialect import WordPress

DIALECT = WordPress
