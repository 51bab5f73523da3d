"""The devices and threads that torch works on."""
