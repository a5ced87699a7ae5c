"""What a circuit makes of a bath: the fit of its spectrum, and the errors that pilot runs measure."""
