"""The hot loops of fitting: pilot samples in, a better map or proposal out."""
