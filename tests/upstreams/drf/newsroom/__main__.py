import os
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.core.servers.basehttp import WSGIRequestHandler, run
from django.core.wsgi import get_wsgi_application

settings.configure(
    SECRET_KEY="test-only-secret",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=f"newsroom.{os.environ['URLS']}",
    TIME_ZONE="UTC",
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
    INSTALLED_APPS=[
        "django.contrib.contenttypes",
        "django.contrib.auth",
        "rest_framework",
        "rest_framework.authtoken",
        "django_filters",
        "newsroom",
    ],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    MEDIA_ROOT=Path(os.environ["DATA_DIR"]) / "media",
    MEDIA_URL="/media/",
    STATIC_URL="/static/",
    AUTH_USER_MODEL="newsroom.User",
    # Every table is made straight from its model.
    MIGRATION_MODULES=dict.fromkeys(["contenttypes", "auth", "authtoken"]),
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    DATABASES={
        "default": {
            "ENGINE": "django.db.backends.sqlite3",
            "NAME": Path(os.environ["DATA_DIR"]) / "db.sqlite3",
            "OPTIONS": {"init_command": "PRAGMA synchronous = OFF"},
        }
    },
    REST_FRAMEWORK={
        "DEFAULT_AUTHENTICATION_CLASSES": ["newsroom.authentication.HeaderOrCookie"],
        "DEFAULT_FILTER_BACKENDS": [
            "django_filters.rest_framework.DjangoFilterBackend",
            "rest_framework.filters.OrderingFilter",
            "rest_framework.filters.SearchFilter",
        ],
    },
)
application = get_wsgi_application()
call_command("migrate", run_syncdb=True, verbosity=0)
WSGIRequestHandler.disable_nagle_algorithm = True  # Otherwise each reply on a kept connection waits 40 ms.
run("127.0.0.1", int(os.environ["PORT"]), application, threading=True)
