"""The first years' work as jobs that a crew can build."""
