"""The CRPS of any scipy distribution, by quadrature over many cases at once."""
