"""The vacancy product: from a register of offers and a survey to published estimates."""
