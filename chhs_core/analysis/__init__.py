"""Datasets in, tables out.

Modules here say ``import scipy``, whose subpackages load on first use: most jobs need few of them.
"""
