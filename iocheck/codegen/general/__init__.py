"""Code for general systems. It computes on unpacked values, and packs what a step has changed."""
