"""Labelling a folder of images while a model learns from the labels. docs/labelling.md describes the page on top."""
