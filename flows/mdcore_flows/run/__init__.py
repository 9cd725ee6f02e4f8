"""One run in progress: the services that its steps use, and the records that they return."""
