"""LaTeX files that pdflatex sets on an article's page, with amsmath and booktabs alone."""
