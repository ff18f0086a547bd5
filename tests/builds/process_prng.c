/* The one function of bcryptprimitives.dll that Rust needs, for a Wine that lacks it. */
#include <windows.h>
#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T length) {
    return length == (ULONG)length && RtlGenRandom(data, (ULONG)length);
}
