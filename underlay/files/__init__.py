"""Writes and reads Underlay's own snapshots, and decodes file formats. Nothing here infers a meaning."""

from underlay.files.snapshots import load, save

__all__ = ["load", "save"]
