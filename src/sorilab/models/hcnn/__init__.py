"""The hidden control neural network (Kim and Lee, 1993): a predictor for each word."""
