"""How kernels are compiled, cached on disk and spread over threads. It holds no formula."""
