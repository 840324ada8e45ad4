"""Results in the forms of FreeSurfer: a subject's folder, and the tables of a cohort."""
