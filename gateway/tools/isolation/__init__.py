"""`gateway check --isolation`: whatever cannot be proved to stay inside one tenant is a way across."""
