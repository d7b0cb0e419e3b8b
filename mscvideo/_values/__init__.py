"""The value map: holes, far markers, and the codes that stand for samples."""
