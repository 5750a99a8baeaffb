"""Motion-capture clips: from a BVH file to a plan for playback."""
