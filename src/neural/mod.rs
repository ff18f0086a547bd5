//! Trains networks by handing arrays to PyTorch.
