"""Speaker verification by small MLPs, one per continuant (Rhee, Lee and Hwang, 2002)."""
