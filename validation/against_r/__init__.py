"""pysfpl and R side by side: SFPL, survival, glmnet and model.matrix."""
