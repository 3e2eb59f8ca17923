"""From checked rows to stored rows, judged against what is stored already."""
