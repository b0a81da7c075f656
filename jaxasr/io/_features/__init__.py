"""HTK's and Kaldi's features."""
