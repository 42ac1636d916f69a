"""What is kept on disk. Files are written whole, synced and renamed, and never change afterwards."""
