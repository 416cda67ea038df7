"""Results for people: the text summary, figures, and the HTML report."""
