"""The hybrid MLP-HMM (Bourlard and Morgan, 1994): one net scores every state of the trellis."""
