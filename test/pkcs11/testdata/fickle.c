/* A PKCS #11 module that passes its calls on to MODULE, but misbehaves while
 * certain files are in the folder DIR:
 *   pulled       the token is gone, and stays so until C_Initialize finds it back
 *   one-session  the token has a single session
 *   hang-sign    the next C_SignInit never returns
 *   hang-login   the next C_Login never returns
 * It removes the last two as they take effect. */
#include <dlfcn.h>
#include <stdatomic.h>
#include <unistd.h>

#include "pkcs11go.h"

static CK_FUNCTION_LIST real, ours;
static atomic_int lost, sessions;

static int has(const char *path) { return access(path, F_OK) == 0; }

static int gone(void) {
	if (has(DIR "/pulled"))
		lost = 1;
	return lost;
}

static void hang(const char *path) {
	if (unlink(path) == 0)
		for (;;)
			pause();
}

static CK_RV initialize(CK_VOID_PTR args) {
	CK_RV rv = real.C_Initialize(args);
	if (rv == CKR_OK)
		lost = sessions = 0;
	return rv;
}

static CK_RV slot_list(CK_BBOOL present, CK_SLOT_ID_PTR slots, CK_ULONG_PTR count) {
	if (!gone())
		return real.C_GetSlotList(present, slots, count);
	*count = 0;
	return CKR_OK;
}

static CK_RV token_info(CK_SLOT_ID slot, CK_TOKEN_INFO_PTR info) {
	CK_RV rv = real.C_GetTokenInfo(slot, info);
	if (has(DIR "/one-session"))
		info->ulMaxSessionCount = info->ulMaxRwSessionCount = 1;
	return rv;
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, CK_VOID_PTR app, CK_NOTIFY notify, CK_SESSION_HANDLE_PTR session) {
	if (gone())
		return CKR_TOKEN_NOT_PRESENT;
	if (sessions++ > 0 && has(DIR "/one-session")) {
		sessions--;
		return CKR_SESSION_COUNT;
	}
	return real.C_OpenSession(slot, flags, app, notify, session);
}

static CK_RV close_session(CK_SESSION_HANDLE session) {
	sessions--;
	return real.C_CloseSession(session);
}

static CK_RV session_info(CK_SESSION_HANDLE session, CK_SESSION_INFO_PTR info) {
	return gone() ? CKR_DEVICE_REMOVED : real.C_GetSessionInfo(session, info);
}

static CK_RV log_in(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR_PTR pin, CK_ULONG length) {
	hang(DIR "/hang-login");
	return real.C_Login(session, user, pin, length);
}

static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key) {
	hang(DIR "/hang-sign");
	return gone() ? CKR_DEVICE_REMOVED : real.C_SignInit(session, mechanism, key);
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
	CK_FUNCTION_LIST_PTR theirs;
	((CK_C_GetFunctionList)dlsym(dlopen(MODULE, RTLD_NOW), "C_GetFunctionList"))(&theirs);
	ours = real = *theirs;
	ours.C_Initialize = initialize;
	ours.C_GetSlotList = slot_list;
	ours.C_GetTokenInfo = token_info;
	ours.C_OpenSession = open_session;
	ours.C_CloseSession = close_session;
	ours.C_GetSessionInfo = session_info;
	ours.C_Login = log_in;
	ours.C_SignInit = sign_init;
	*list = &ours;
	return CKR_OK;
}
