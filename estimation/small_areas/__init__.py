"""Small-area estimation: direct figures from thin samples, improved by a model of the areas."""
