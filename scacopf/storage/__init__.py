"""What a run keeps in its folder, and the migrations of older formats."""
