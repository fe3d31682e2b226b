"""Archive to text: from front to back, by record and by region."""
