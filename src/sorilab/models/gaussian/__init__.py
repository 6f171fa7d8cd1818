"""Models made of Gaussian mixtures: the GMM-HMM and the GMM-UBM."""
