from django.contrib.auth.models import AbstractUser
from django.db import models


def text():
    return models.TextField(null=True, blank=True)


def points_at(model, **options):
    return models.ForeignKey(model, models.CASCADE, null=True, blank=True, **options)


class Org(models.Model):
    name = text()
    secret = text()


class User(AbstractUser):
    org = points_at(Org)
    role = text()


class Author(models.Model):
    org = points_at(Org)
    name = text()
    salary = models.IntegerField(null=True)


class Label(models.Model):
    org = points_at(Org)
    name = text()
    secret = text()


class Article(models.Model):
    org = points_at(Org)
    author = points_at(Author)
    labels = models.ManyToManyField(Label, blank=True)
    title = text()
    state = text()
    secret = text()
    note = text()
    views = models.IntegerField(null=True)
    due = models.DateTimeField(null=True)
    featured = models.BooleanField(default=False)
    shared = models.BooleanField(default=False)
    tags = models.JSONField(null=True)
    meta = models.JSONField(null=True)
    links = models.JSONField(null=True)


class Comment(models.Model):
    org = points_at(Org)
    article = points_at(Article, related_name="comments")
    body = text()
    secret = text()


class Note(models.Model):
    org = points_at(Org)
    owner = points_at(User)
    body = text()
    private = models.BooleanField(default=False)
    data = models.JSONField(null=True)
    updated = models.DateTimeField(auto_now=True)


class Paper(models.Model):
    org = points_at(Org)
    owner = points_at(User)
    readers = models.ManyToManyField(User, blank=True, related_name="+")
    title = text()
    state = text()
    pages = models.IntegerField(null=True)
    public = models.BooleanField(default=False)
    file = models.FileField(blank=True)
    scan = models.FileField(blank=True)


class File(models.Model):
    org = points_at(Org)
    name = text()
    file = models.FileField(blank=True, upload_to="files")
