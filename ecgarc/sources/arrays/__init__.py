"""Matrices of binary numbers as records: what MATLAB and .npy files share."""
