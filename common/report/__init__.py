"""What a person looks at: pictures of a result, and the HTML pages with their templates."""
